"""The paper's mechanisms as compiled kernels on flat arrays. `catalog` names them; `runner` runs them."""
