//! Linearized and sampled x-steps.
