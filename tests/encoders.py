"""Tiny encoders with random weights, saved as `save_pretrained` folders."""

import torch
import transformers


def tiny_encoder(folder, kind="hubert", seed=0):
    """`kind` is a model type, followed by " stable" for the variant that normalises before each layer."""
    torch.manual_seed(seed)
    config = transformers.AutoConfig.for_model(
        kind.split()[0],
        hidden_size=16,
        num_hidden_layers=3,
        num_attention_heads=2,
        intermediate_size=32,
        conv_dim=[8] * 7,
        num_conv_pos_embeddings=8,
        num_conv_pos_embedding_groups=2,
        initializer_range=0.2,
        do_stable_layer_norm="stable" in kind,
        feat_extract_norm="layer" if "stable" in kind else "group",
    )
    transformers.AutoModel.from_config(config).save_pretrained(folder)
    transformers.Wav2Vec2FeatureExtractor().save_pretrained(folder)
    return folder


def tiny_whisper(folder):
    """It takes exactly 100 frames. No bias is 0 and no gain is 1, as they would be at the start."""
    torch.manual_seed(0)
    sizes = {"encoder_layers": 2, "encoder_ffn_dim": 64, "encoder_attention_heads": 2, "decoder_attention_heads": 2}
    config = transformers.WhisperConfig(vocab_size=4, pad_token_id=0, d_model=16, max_source_positions=50, **sizes)
    config.decoder_layers = 0
    model = transformers.WhisperModel(config)
    for name, weight in model.encoder.named_parameters():
        weight.data += 0.2 * torch.randn_like(weight) * ("positions" not in name)
    model.save_pretrained(folder)
    return folder
