"""The mechanisms as compiled kernels on flat arrays. `catalog` names them; `machinery.runner` runs them."""
