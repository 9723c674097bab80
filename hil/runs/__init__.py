"""Running a campaign, and replaying or resuming its log."""
