"""The allocation rules and benchmarks, a module for each as the paper names them."""
