//! The outer loops.
