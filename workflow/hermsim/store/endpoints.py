"""Where an object store's requests go, and with whose keys.

Both come from each process's own environment and AWS profile, so no key enters a graph or a store.
"""

import re
from collections.abc import Mapping
from datetime import timedelta
from pathlib import Path
from typing import Any

from hermsim_core.checks import InputError

# The variables that name each service's endpoint. The first that is set wins.
_S3_VARIABLES = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_AZURE_VARIABLES = ("AZURE_STORAGE_ENDPOINT", "AZURE_ENDPOINT")
_GOOGLE_VARIABLES = ("GOOGLE_BASE_URL",)
_PROFILE_VARIABLES = {
    "AWS_PROFILE",
    "AWS_DEFAULT_PROFILE",
    "AWS_SHARED_CREDENTIALS_FILE",
    "AWS_CONFIG_FILE",
}
# obstore reads these from variables such as AWS_PROXY_URL, but not once it is given any of them.
_CLIENT_OPTIONS = (
    "allow_http",
    "allow_invalid_certificates",
    "connect_timeout",
    "default_content_type",
    "http1_only",
    "http2_keep_alive_interval",
    "http2_keep_alive_timeout",
    "http2_keep_alive_while_idle",
    "http2_only",
    "pool_idle_timeout",
    "pool_max_idle_per_host",
    "proxy_ca_certificate",
    "proxy_excludes",
    "proxy_url",
    "randomize_addresses",
    "read_timeout",
    "timeout",
    "user_agent",
)
# A host, perhaps with a port and a path, in the characters that a URL may have.
_ENDPOINT = re.compile(r"https?://([\w.-]+|\[[\da-f:.]+\])(:\d{1,5})?(/[\w.~%/-]*)?", re.I | re.A)


def _check(source: str, endpoint: str) -> None:
    """Refuse an endpoint that is not a URL, at which obstore would panic."""
    if _ENDPOINT.fullmatch(endpoint):
        return
    if re.search("[@?]", endpoint):
        # The endpoint is not repeated, as it may hold a key.
        raise InputError(f"{source} has credentials or a query in it. Remove them.")
    if endpoint and "://" not in endpoint:
        raise InputError(
            f"{source} = {endpoint!r} has no scheme. Start it with https:// or http://."
        )
    raise InputError(f"{source} = {endpoint!r} is not an address. Write https://host:port.")


def _from_variables(names: tuple[str, ...], variables: Mapping[str, str]) -> str | None:
    given = [name for name in names if name in variables]
    for name in given:
        _check(name, variables[name])
    return variables[given[0]] if given else None


def _is_on(value: Any) -> bool:
    return str(value).lower() in ("true", "1", "yes", "y", "on")


def _client_options(prefix: str, variables: Mapping[str, str]) -> dict[str, Any]:
    names = {option: f"{prefix}_{option.upper()}" for option in _CLIENT_OPTIONS}
    return {option: variables[name] for option, name in names.items() if name in variables}


def _from_profile(session: Any, variables: Mapping[str, str]) -> str | None:
    """The endpoint that the AWS profile names for S3, in any of the three places that can."""
    profile = session.get_scoped_config()
    ignoring = profile.get("ignore_configured_endpoint_urls")
    if _is_on(variables.get("AWS_IGNORE_CONFIGURED_ENDPOINT_URLS", ignoring)):
        return None
    services = {}
    if "services" in profile:
        services = session.full_config.get("services", {}).get(profile["services"])
        if not services:
            raise InputError(
                f"The AWS profile names [services {profile['services']}], which its file lacks."
            )
    for section in (services.get("s3"), profile, profile.get("s3")):
        if isinstance(section, dict) and section.get("endpoint_url"):
            _check("The AWS profile's endpoint_url", section["endpoint_url"])
            return str(section["endpoint_url"])
    return None


def _s3_options(variables: Mapping[str, str]) -> dict[str, Any]:
    options: dict[str, Any] = {"client_options": _client_options("AWS", variables)}
    endpoint = _from_variables(_S3_VARIABLES, variables)
    has_keys = "AWS_ACCESS_KEY_ID" in variables
    has_profile = variables.keys() & _PROFILE_VARIABLES or Path("~/.aws").expanduser().exists()
    if has_profile and not (endpoint and has_keys):
        try:
            import boto3
            import botocore.session
            from obstore.auth.boto3 import Boto3CredentialProvider
        except ImportError:
            raise InputError(
                "An AWS profile needs boto3. Install hermsim's `cloud` extra."
            ) from None
        session = botocore.session.Session()
        endpoint = endpoint or _from_profile(session, variables)
        if not has_keys:
            # boto3 renews a token ten minutes before its end, so it must be asked more often.
            options["credential_provider"] = Boto3CredentialProvider(
                boto3.Session(botocore_session=session), ttl=timedelta(minutes=5)
            )
        elif not variables.keys() & {"AWS_REGION", "AWS_DEFAULT_REGION"}:
            options["region"] = session.get_config_variable("region") or "us-east-1"
    if endpoint:
        options["endpoint"] = endpoint
        if endpoint.lower().startswith("http:"):
            options["client_options"]["allow_http"] = True
    return options


def store_options(url: str, variables: Mapping[str, str]) -> dict[str, Any]:
    """What obstore must be told besides the variables, which it reads for itself."""
    if url.startswith("s3:"):
        return _s3_options(variables)
    if url.startswith("gs:"):
        _from_variables(_GOOGLE_VARIABLES, variables)
        return {"client_options": _client_options("GOOGLE", variables)}
    endpoint = _from_variables(_AZURE_VARIABLES, variables) or ""
    allowing = ("AZURE_ALLOW_HTTP", "AZURE_STORAGE_USE_EMULATOR")
    if endpoint.lower().startswith("http:") and not any(map(_is_on, map(variables.get, allowing))):
        raise InputError(
            f"The Azure endpoint {endpoint} is not encrypted. Give one with https://, or set "
            "AZURE_ALLOW_HTTP=true."
        )
    return {"client_options": _client_options("AZURE", variables)}
