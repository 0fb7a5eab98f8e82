/* The tank of fmus.py, with as much of FMI 2 and 3 as FMPy calls. */
#include <math.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

enum { KP, KI, GAIN, LAG, SENSOR_LAG, UNUSED, FAULT_ABOVE, FAULT, HEATERS, INTEGRATES, SOLVER_STEP,
       REFERENCE, ENABLED, SENSED, POWER, TEMPERATURE, INTEGRAL, RATE, COUNT };
enum { CRASH = 1, HANG, ERROR, EXIT, NOT_A_NUMBER, STOP, WEAR };
enum { OK = 0, DISCARDED = 2, FAILED = 3 };

static void crash(void) {
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    raise(SIGSEGV);
}

static double *create(void) {
    const double start[COUNT] = {1, 0.2, 2, 4, 1, 0, 1e9, CRASH, 1, 1, 0.025, 1, 1};
    return memcpy(malloc(sizeof start), start, sizeof start);
}

static void control(double *v) {
    v[POWER] = v[ENABLED] * (v[KP] * (v[REFERENCE] - v[SENSED]) + v[INTEGRAL]);
}
static double d_integral(double *v) { return v[INTEGRATES] * v[KI] * (v[REFERENCE] - v[SENSED]); }
static double d_temperature(double *v) {
    return (v[HEATERS] * v[GAIN] * v[POWER] - v[TEMPERATURE]) / v[LAG];
}
static double d_sensed(double *v) { return (v[TEMPERATURE] - v[SENSED]) / v[SENSOR_LAG]; }

/* A solver step of 0 takes one Euler step for each call. Any other refuses a part of itself. */
static int advance(double *v, double time, double step) {
    if (v[KP] > v[FAULT_ABOVE] && time > 1) switch ((int)v[FAULT]) {
        case CRASH: crash();
        case HANG: for (;;) {}
        case ERROR: fputs("The tank boils.\n", stderr); return FAILED;
        case EXIT: exit(7);
        case NOT_A_NUMBER: v[SENSED] = NAN; break;
        case STOP: return DISCARDED;
        case WEAR: /* the second run in a process crashes */
            if (time + step > 19.999 && getenv("TANK_IS_WORN")) crash();
            if (time + step > 19.999) setenv("TANK_IS_WORN", "1", 1);
    }
    double h = v[SOLVER_STEP] ? v[SOLVER_STEP] : step;
    if (step < 0.99 * h) return FAILED;
    for (int left = step / h + 0.5; left > 0; left--) {
        control(v);
        v[INTEGRAL] += h * d_integral(v);
        v[TEMPERATURE] += h * d_temperature(v);
        v[SENSED] += h * d_sensed(v);
    }
    return OK;
}

#define ACCESS(version, name, type) \
    int fmi##version##Get##name(double *v, unsigned *at, size_t n, type *values) { \
        control(v); \
        while (n--) values[n] = v[at[n]]; \
        return OK; \
    } \
    int fmi##version##Set##name(double *v, unsigned *at, size_t n, type *values) { \
        while (n--) v[at[n]] = values[n]; \
        return OK; \
    }
#define NOTHING(name) int name(void) { return OK; }

ACCESS(2, Real, double) ACCESS(2, Integer, int) ACCESS(2, Boolean, int)
NOTHING(fmi2SetupExperiment) NOTHING(fmi2EnterInitializationMode)
NOTHING(fmi2ExitInitializationMode) NOTHING(fmi2Terminate) NOTHING(fmi2SetTime)
NOTHING(fmi2EnterEventMode) NOTHING(fmi2EnterContinuousTimeMode) NOTHING(fmi2GetEventIndicators)
NOTHING(fmi2NewDiscreteStates)
void *fmi2Instantiate(void) { return create(); }
void fmi2FreeInstance(double *v) { free(v); }
int fmi2DoStep(double *v, double time, double step) { return advance(v, time, step); }
int fmi2GetContinuousStates(double *v, double *x) {
    x[0] = v[SENSED], x[1] = v[TEMPERATURE], x[2] = v[INTEGRAL];
    return OK;
}
int fmi2SetContinuousStates(double *v, double *x) {
    v[SENSED] = x[0], v[TEMPERATURE] = x[1], v[INTEGRAL] = x[2];
    return OK;
}
int fmi2GetDerivatives(double *v, double *x) {
    control(v);
    x[0] = d_sensed(v), x[1] = d_temperature(v), x[2] = d_integral(v);
    return OK;
}
int fmi2GetNominalsOfContinuousStates(double *v, double *x) {
    x[0] = x[1] = x[2] = 1;
    return OK;
}

ACCESS(3, Float64, double) ACCESS(3, Int32, int32_t) ACCESS(3, Int64, int64_t)
ACCESS(3, Boolean, bool)
NOTHING(fmi3EnterInitializationMode) NOTHING(fmi3ExitInitializationMode) NOTHING(fmi3Terminate)
void *fmi3InstantiateCoSimulation(void) { return create(); }
void fmi3FreeInstance(double *v) { free(v); }
int fmi3DoStep(double *v, double time, double step, bool final, bool *event, bool *ends) {
    int status = advance(v, time, step);
    *ends = status == DISCARDED;
    return *ends ? OK : status;
}
