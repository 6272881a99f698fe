//! Factors of AᴴA that solve or precondition the normal equations.
