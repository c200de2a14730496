"""The fence: how a wheeled robot stops, and where it may therefore drive. See docs/fence.md."""
