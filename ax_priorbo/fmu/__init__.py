"""Read and run a Functional Mock-up Unit, through FMPy, without torch or Ax."""
