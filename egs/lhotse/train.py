"""Train a tiny CTC model with lhotse's own sampler and dataset, on real cuts and on fresh synthetic ones.

    python egs/lhotse/train.py --epochs 3

It needs no Kaldi dirs, only a CutSet and a lexicon. Here both come from the prompts that ship with trisynth.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from tempfile import TemporaryDirectory

import torch
from lhotse import CutSet, Fbank, NumpyFilesWriter, Recording, SupervisionSegment
from lhotse.dataset import DynamicCutSampler, IterableDatasetWrapper, K2SpeechRecognitionDataset

from steps_py.on_the_fly import SyntheticSpeech

CORPUS = Path(__file__).resolve().parents[1] / "prompts/corpus"
# The blank of CTC comes first.
LETTERS = "_ 'abcdefghijklmnopqrstuvwxyz"


def prompts(count: int, feature_dir: str) -> CutSet:
    """The first prompts, with lhotse's usual 80 filterbanks. Put your own CutSet in the place of these."""
    cuts = []
    for line in (CORPUS / "text").read_text("utf-8").splitlines()[:count]:
        name, text = line.split(maxsplit=1)
        cut = Recording.from_file(CORPUS / f"audio/{name.removeprefix('allison-')}.opus", name).resample(16000).to_cut()
        cut.supervisions = [SupervisionSegment(name, name, 0, cut.duration, text=text, speaker="allison")]
        cuts.append(cut)
    return CutSet.from_cuts(cuts).compute_and_store_features(
        Fbank(), feature_dir, storage_type=NumpyFilesWriter, progress_bar=False
    )


def ctc_loss(network: torch.nn.Module, batch: dict) -> torch.Tensor:
    outputs = network(batch["inputs"].transpose(1, 2))  # (cuts, letters, frames / 2)
    texts = [[LETTERS.index(letter) for letter in text] for text in batch["supervisions"]["text"]]
    return torch.nn.functional.ctc_loss(
        outputs.permute(2, 0, 1).log_softmax(dim=2),
        torch.tensor([letter for text in texts for letter in text]),
        input_lengths=batch["supervisions"]["num_frames"] // 2,
        target_lengths=torch.tensor([len(text) for text in texts]),
        zero_infinity=True,
    )


def train(real: CutSet, epochs: int) -> None:
    # These three lines are all that synthetic speech adds to a recipe. An epoch ends when the real cuts do.
    speech = SyntheticSpeech.from_cuts(real, CORPUS / "lexicon.txt")
    synthetic = speech.cuts(like=real)
    cuts = CutSet.mux(real, synthetic, weights=[1, 1], stop_early=True)

    batches = IterableDatasetWrapper(K2SpeechRecognitionDataset(), DynamicCutSampler(cuts, max_duration=30))
    network = torch.nn.Sequential(
        torch.nn.BatchNorm1d(80),
        torch.nn.Conv1d(80, 128, kernel_size=9, stride=2, padding=4),
        torch.nn.ReLU(),
        torch.nn.Conv1d(128, 128, kernel_size=9, padding=4),
        torch.nn.ReLU(),
        torch.nn.Conv1d(128, len(LETTERS), kernel_size=1),
    )
    optimiser = torch.optim.Adam(network.parameters(), lr=0.002)
    for epoch in range(epochs):
        batches.set_epoch(epoch)
        speech.set_epoch(epoch)
        losses = []
        for batch in batches:
            loss = ctc_loss(network, batch)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            losses.append(loss.item())
        print(f"epoch {epoch + 1}: loss {sum(losses) / len(losses):.3f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--epochs", type=int, default=10)
    parser.add_argument("--prompts", type=int, default=200, help="how many real utterances to use")
    arguments = parser.parse_args()
    torch.manual_seed(0)
    with TemporaryDirectory() as directory:
        train(prompts(arguments.prompts, directory), arguments.epochs)
