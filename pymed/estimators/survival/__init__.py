"""The mediation formula for a time to an event."""
