"""Store a user's own regressor classes by Ax's JSON registries, which tables may not import."""

from ax.storage.json_store.registry import CORE_DECODER_REGISTRY, CORE_ENCODER_REGISTRY

from ax_priorbo.sources.table.recipes import REGISTRIES

REGISTRIES.encoders, REGISTRIES.decoders = CORE_ENCODER_REGISTRY, CORE_DECODER_REGISTRY
