"""The configuration: a TOML file, overridden by the environment."""

from gateway.config.loading import load_config, parse_config
from gateway.config.schema import Config

__all__ = ["Config", "load_config", "parse_config"]
