//! The methods of Du and others.
