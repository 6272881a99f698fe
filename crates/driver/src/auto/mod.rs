//! The default method.

use rbskm_kernels::{Pass, Scalar, Start, vector};

use crate::link::{Flow, Halt};
use crate::run::{Answer, Run};
use crate::{StageKind, Status};

pub(crate) struct Auto<T>(Vec<T>);

impl<T> Default for Auto<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Scalar> Auto<T> {
    pub fn solve(&mut self, run: &mut Run<T>, x: &mut [T]) -> Flow<Answer> {
        run.monitor.begin(StageKind::AllRows, "cgls", run.whole.rows, run.whole.rows);
        self.0.resize(x.len(), T::ZERO);
        let (g, mut p, mut w, mut before) = (&mut self.0, vec![T::ZERO; x.len()], vec![T::ZERO; x.len()], 1.0);
        loop {
            let measure = run.measure(x, None, Some(g))?;
            if let Some(answer) = run.verdict(measure) {
                return Ok(answer);
            }
            if run.at_rounding_level(measure) {
                return Err(Halt::Ended(Status::Stalled));
            }
            vector::xpay(g, vector::square(g) / before, &mut p);
            before = vector::square(g);
            let curvature = run.pass(Pass::new(Start::Zero, Some(&p)).gradient(&mut w))?;
            vector::axpy(vector::dot(g, &p) / (curvature + run.goal.ridge * vector::square(&p)), &p, x);
            run.step(measure.residual)?;
        }
    }
}
