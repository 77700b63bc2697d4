//! Giving the memory of a table that has emptied back to the system.

use alloc::vec::Vec;

/// Empties a vector and shrinks it, but does not free it. A common allocator resizes a large block
/// by remapping it, yet after freeing one it puts the next on its heap, where growing leaves holes.
pub(crate) fn release<T>(vector: &mut Vec<T>) {
    vector.clear();
    vector.shrink_to(1);
}
