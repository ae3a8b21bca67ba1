"""What the experiment scripts share: resumable sweeps, statistics, tables and plots."""
