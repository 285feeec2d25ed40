"""What a gateway keeps on disk: snapshots, the recording, the history, and which alerts are on."""

from edgecore.gateway.storage.state_folder import Storage as Storage
