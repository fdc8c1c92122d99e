"""Objects that this process serves, and Android's classic way to give them an interface."""
