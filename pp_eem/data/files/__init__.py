"""Read nets, profiles and prices from files as people save them. What is ambiguous is never guessed."""
