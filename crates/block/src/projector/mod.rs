//! The step d = A_I⁺ r_I of a named method, exact or approximate.
