"""The site file's `[outputs.influxdb]`."""

from typing import Annotated

from edgecore.errors import InputError
from edgecore.links.settings import about, split_url
from edgecore.outputs.settings import OutputSettings


class InfluxSettings(OutputSettings, frozen=True, kw_only=True):
    """An InfluxDB server that gets every point."""

    url: Annotated[str, about("The server, such as http://127.0.0.1:8086.")]
    database: Annotated[str | None, about("Version 1: the database, which must exist.")] = None
    bucket: Annotated[str | None, about("Version 2: the bucket, which must exist.")] = None
    org: Annotated[str | None, about("Version 2: the bucket's organisation.")] = None
    token_env: Annotated[str | None, about("A variable that holds the API token.")] = None
    token_file: Annotated[str | None, about("A file that holds the API token.")] = None
    username: Annotated[str | None, about("Version 1: the name to log in with.")] = None
    password_env: Annotated[str | None, about("A variable that holds the password.")] = None
    password_file: Annotated[str | None, about("A file that holds the password.")] = None
    ca_file: Annotated[str | None, about("CAs to trust. Left out: the system's.")] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        scheme = split_url(self.url, ("http", "https"), "http://127.0.0.1:8086").scheme
        if self.ca_file and scheme != "https":
            raise InputError("`ca_file` needs TLS: start `url` with https://")
        if bool(self.database) == bool(self.bucket):
            raise InputError("give either `database`, for version 1, or `bucket`, for version 2")
        if self.org and self.database:
            raise InputError("`org` goes with `bucket`: version 1 has no organisations")
        secrets = (self.token_env, self.token_file, self.password_env, self.password_file)
        if sum(map(bool, secrets)) > 1:
            raise InputError("give one token or one password, from one variable or one file")
        if bool(self.username) != bool(self.password_env or self.password_file):
            raise InputError("`username` goes together with `password_env` or `password_file`")
        if ":" in (self.username or ""):
            raise InputError("`username` holds a colon, which a login over HTTP cannot carry")
