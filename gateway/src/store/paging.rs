//! Keyset pagination, which every list uses: a page starts after the item that ended the page before it.

use super::Result;
use super::value::Row;

/// Which page of a list to read. The cursor `C` is the value that the list is sorted by.
pub struct Paging<C> {
    /// The previous page's [`Page::next`], or `None` for the first page.
    pub after: Option<C>,
    pub size: usize,
}

/// One page of a list.
pub struct Page<T, C> {
    pub items: Vec<T>,
    /// The cursor for the next page, or `None` if this is the last.
    pub next: Option<C>,
}

impl<C> Paging<C> {
    pub fn first(size: usize) -> Self {
        Self { after: None, size }
    }

    /// The query's `LIMIT`. One extra row shows whether another page follows.
    pub(super) fn limit(&self) -> usize {
        self.size + 1
    }

    /// Makes the page from the rows of a query that used [`Self::limit`].
    pub(super) fn page<T>(
        &self,
        rows: Vec<Row>,
        read: impl FnMut(Row) -> Result<T>,
        cursor: impl Fn(&T) -> C,
    ) -> Result<Page<T, C>> {
        let has_more = rows.len() > self.size;
        let items = rows
            .into_iter()
            .take(self.size)
            .map(read)
            .collect::<Result<Vec<T>>>()?;
        let next = items.last().filter(|_| has_more).map(cursor);
        Ok(Page { items, next })
    }
}

impl<T, C> Page<T, C> {
    pub fn empty() -> Self {
        Self {
            items: Vec::new(),
            next: None,
        }
    }

    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U, C> {
        Page {
            items: self.items.into_iter().map(convert).collect(),
            next: self.next,
        }
    }
}
