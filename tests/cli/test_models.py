"""Hugging Face models. Most are tiny and random ones in a folder, which need no download."""

import json
import sys
from pathlib import Path
from types import SimpleNamespace

import huggingface_hub
import numpy as np
import pytest
import timm
import torch
import transformers
from PIL import Image
from safetensors.torch import save_file
from sklearn.datasets import load_sample_images

from tests.cli.test_errors import assert_fails
from tests.vision.samples import classifier, save, scene
from torchfantom.inputs.models import DEFAULT_MODEL, DEFAULT_TEXT_MODEL
from torchfantom.vision import embed

SIZES = {"hidden_size": 16, "num_hidden_layers": 1, "num_attention_heads": 2, "intermediate_size": 16}
PICTURES = [Image.fromarray(scene(seed)) for seed in range(3)]
TRAP = "open('ran', 'w').close()\nclass Own: pass\n"


@pytest.fixture(autouse=True)
def seeded_and_quiet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    transformers.logging.disable_progress_bar()
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        yield


def image_classifier(folder):
    """Its file has no weights for the pooler that `AutoModel` adds."""
    network = transformers.ViTForImageClassification(transformers.ViTConfig(image_size=32, **SIZES)).eval()
    processor = transformers.ViTImageProcessor(size={"height": 32, "width": 32})
    network.save_pretrained(folder)
    processor.save_pretrained(folder)
    return network, processor


def text_encoder(folder):
    words = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]", "card", "cash", "fee"]
    transformers.BertModel(transformers.BertConfig(vocab_size=len(words), **SIZES)).save_pretrained(folder)
    Path(folder, "vocab.txt").write_text("\n".join(words))


def test_a_transformers_folder_gives_the_class_token_and_no_random_pooler():
    network, processor = image_classifier("model")
    expected = network.vit(**processor(images=PICTURES, return_tensors="pt")).last_hidden_state[:, 0]
    state = torch.get_rng_state()
    torch.testing.assert_close(embed(PICTURES, "model", device="cpu"), expected)
    assert torch.equal(torch.get_rng_state(), state)


def test_a_timm_folder_gives_what_its_classifier_sees():
    network = timm.create_model("test_resnet").eval()
    timm.models._hub.save_for_hf(network, "model", safe_serialization=True)
    transform = timm.data.create_transform(**timm.data.resolve_model_data_config(network))
    features = network.forward_features(torch.stack([transform(picture) for picture in PICTURES]))
    torch.testing.assert_close(embed(PICTURES, "model", device="cpu"), network.forward_head(features, pre_logits=True))


def test_weights_alone_mean_resnet18_and_may_be_safetensors(run):
    state = classifier("resnet18").state_dict()
    save_file(state, "weights.safetensors")
    torch.save(state, "weights.pt")
    assert torch.equal(*(embed(PICTURES[:1], weights=file) for file in ("weights.safetensors", "weights.pt")))
    save(Path("set/a.png"), PICTURES[0])
    assert run("set", "--weights", "weights.safetensors").record["settings"]["model"] == "resnet18"


@pytest.mark.parametrize("name", ["first", "owner/name"])
def test_the_cache_tells_revisions_apart(run, photos, monkeypatch, name):
    values = []
    for revision in ("first", "first" if name == "first" else "second"):
        image_classifier(revision)
        monkeypatch.setattr(huggingface_hub, "snapshot_download", lambda *_, folder=revision, **__: folder)
        values += [run(photos, "--model", name, "--size", 2).record["value"] for _ in range(2)]
    assert values[0] == values[1] != values[2] == values[3]
    assert len(list(Path("cache/torchfantom/embeddings").iterdir())) == 2


def test_texts_are_embedded_once_and_an_empty_one_is_not_chosen(run, monkeypatch):
    text_encoder("model")
    Path("t.csv").write_text("id,text\n1,card\n2,\n3,cash fee\n4,card\n")
    first = run("t.csv", "--text", "text", "--model", "model")
    assert (first.err, sorted(first.record["indices"]), sum(first.record["represents"])) == ("", [0, 2], 4)
    monkeypatch.setitem(sys.modules, "sentence_transformers", None)
    assert run("t.csv", "--text", "text", "--model", "model").record == first.record
    Path("t.csv").write_text("text\nfee\n")
    assert "pip install sentence-transformers" in run("t.csv", "--text", "text", "--model", "model").err


def test_a_models_own_code_is_never_run(run, photos):
    image_classifier("images")
    classes = dict.fromkeys(["AutoConfig", "AutoModel"], "own.Own")
    Path("images/config.json").write_text(json.dumps({"model_type": "own", "auto_map": classes}))
    text_encoder("texts")
    Path("texts/modules.json").write_text(json.dumps([{"idx": 0, "name": "0", "path": "", "type": "own.Own"}]))
    Path("t.csv").write_text("text\ncard\n")
    for folder in ("images", "texts"):
        Path(folder, "own.py").write_text(TRAP)
        assert_fails(run("t.csv", "--text", "text", "--model", folder), 1, "code of its own, which is never run")
    assert_fails(run(photos, "--model", "images"), 1, "code of its own, which is never run")
    assert not Path("ran").exists()


def test_a_model_of_the_wrong_kind_is_one_line(run, photos):
    image_classifier("images")
    text_encoder("texts")
    Path("t.csv").write_text("text\ncard\n")
    assert_fails(run(photos, "--model", "texts"), 1, f"could not be loaded for images.*{DEFAULT_MODEL}")
    assert_fails(run("t.csv", "--text", "text", "--model", "images"), 1, "could not be loaded for text")


def test_a_wrong_name_is_one_line(run, photos, monkeypatch):
    def not_found(*_, **__):
        error = OSError("404")
        error.response = SimpleNamespace(status_code=404)
        raise error

    monkeypatch.setattr(huggingface_hub, "snapshot_download", not_found)
    assert_fails(run(photos, "--model", "owner/nmae"), 1, "no model of that name. Check its spelling")


@pytest.mark.parametrize("package", ["huggingface_hub", "transformers"])
def test_a_missing_extra_is_one_line(run, photos, monkeypatch, package):
    image_classifier("model")
    monkeypatch.setitem(sys.modules, package, None)
    result = run(photos, "--model", "model" if package == "transformers" else "owner/name")
    assert_fails(result, 1, f"pip install {package.replace('_', '-')}")


def test_the_default_model_joins_crops_that_the_pixels_do_not(run, from_the_hub):
    from_the_hub(DEFAULT_MODEL)
    for number, photo in enumerate(load_sample_images().images):
        save(Path(f"set/{number}-whole.jpg"), photo)
        save(Path(f"set/{number}-crop.jpg"), photo[:, 70:])
    for seed in range(4):
        save(Path(f"set/other {seed}.png"), scene(seed))
    assert run("set", "--model", "pixels").record["near_copies"] < 2
    result = run("set")
    assert [name for name in sorted(result.record["files"]) if "other" not in name] == ["0-whole.jpg", "1-whole.jpg"]
    assert (result.err, result.record["settings"]["model"]) == ("", DEFAULT_MODEL)


def test_the_default_text_model_finds_the_topics(run, from_the_hub):
    from_the_hub(DEFAULT_TEXT_MODEL)
    texts = ["My card has not come", "Where is my new card?", "Still waiting for the card"]
    texts += ["Will it rain today?", "Do I need an umbrella?", "Is the weather wet outside?"]
    Path("t.csv").write_text("\n".join(["text", *texts]))
    record = run("t.csv", "--text", "text", "--size", 2).record
    assert (sorted(np.array(record["indices"]) // 3), record["represents"]) == ([0, 1], [3, 3])
