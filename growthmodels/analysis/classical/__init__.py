"""The classical tables that come before any model, or need only closed forms."""
