"""The parts of `scripts/fault_campaign.py`. docs/fault-campaigns.md gives the method."""
