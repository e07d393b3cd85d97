"""Where the shots go: bases, noise factors and twirls."""
