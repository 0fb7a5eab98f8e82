"""Example systems for the demo and the benchmarks. The library never imports them."""
