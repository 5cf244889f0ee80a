//! A `zip` for inner loops.

/// `Iterator::zip` builds its result in a function that is not marked for inlining. Within [`vectorised`] that can
/// stay a call, which costs more than a short loop does and spills every vector register.
///
/// [`vectorised`]: super::vectorised
pub(crate) trait Beside: Iterator + Sized {
    #[inline(always)]
    fn beside<B: IntoIterator>(self, other: B) -> Pairs<Self, B::IntoIter> {
        Pairs(self, other.into_iter())
    }
}

impl<A: Iterator> Beside for A {}

pub(crate) struct Pairs<A, B>(A, B);

impl<A: Iterator, B: Iterator> Iterator for Pairs<A, B> {
    type Item = (A::Item, B::Item);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        Some((self.0.next()?, self.1.next()?))
    }
}
