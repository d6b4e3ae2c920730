"""What a campaign stores: its settings, decisions, results and model. The ledger is the truth."""
