"""The parts of any model whose hidden state is a continuous covariate that drifts."""
