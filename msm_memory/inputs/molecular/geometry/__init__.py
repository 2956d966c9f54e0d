"""Which atoms form residues, chains and molecules, and how those lie in the periodic box."""
