//! The named methods.

use rbskm_kernels::{Rows, Scalar};

use crate::link::{Flow, Whole};
use crate::run::{Answer, Run};
use crate::{Error, Settings};

pub(crate) fn check(_: &Settings) -> Result<(), Error> {
    Err(Error::setting("method", "must be auto in this build"))
}

pub(crate) struct Named<T>(std::convert::Infallible, std::marker::PhantomData<T>);

impl<T: Scalar> Named<T> {
    pub fn new(_: &Settings, _: &Rows<T>, _: Whole) -> Result<Self, Error> {
        Err(Error::setting("method", "must be auto in this build"))
    }

    pub fn solve(&mut self, _: &mut Run<T>, _: &mut [T]) -> Flow<Answer> {
        match self.0 {}
    }
}
