"""A site's sealed studies: what it has approved, the seal that follows, and what that bars."""
