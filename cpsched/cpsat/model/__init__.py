"""The interval model under every shop rule, with a module for each rule's constraints."""
