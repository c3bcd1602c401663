"""The steps behind the triphone paper's tables: its front end, its synthetic triphones and its recognisers.

Badenhorst and Davel describe the features in section III-D, and the recognisers in section IV-B.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from steps_py.libs.experiment.papers.recipe import PaperRecipe
from steps_py.libs.experiment.steps import Target
from steps_py.libs.trajectory.garbage import phone_word


@dataclass(frozen=True)
class TriphoneSteps:
    """Plans those steps. A `part` is "train", "dev" or "test", and `joins` one of trajectory.frontend.JOINS."""

    recipe: PaperRecipe

    # Features.

    def spectra(self, part: str) -> Target:
        """The paper's log mel spectra, unsmoothed."""
        recipe = self.recipe
        return recipe.data(f"{part}_spectra", "make-feats", recipe.parts[part], like=recipe.train, spectra=True)

    def arma_spectra(self, part: str) -> Target:
        """The spectra after the ARMA filter."""
        return self.recipe.data(f"{part}_spectra_arma", "smooth-feats", self.spectra(part))

    def arma_cepstra(self, part: str) -> Target:
        """Cepstra without trajectories. They need no phone boundaries, so held-out speech can have them."""
        return self.recipe.data(f"{part}_arma", "make-cepstra", self.arma_spectra(part))

    def trajectory_cepstra(self, name: str, spectra: Target, ctm: Target, **settings: Any) -> Target:
        """Cepstra of the trajectories that are fitted between the phones of `ctm`."""
        return self.recipe.data(name, "make-cepstra", spectra, phones=ctm, lang=self.recipe.lang, **settings)

    def training_trajectories(self, joins: str, fit_silence: bool = True) -> Target:
        """The features that the paper trains on."""
        name = f"train_{joins}" if fit_silence else f"train_{joins}_speech"
        spectra = self.arma_spectra("train")
        return self.trajectory_cepstra(name, spectra, self._train_ctm(), joins=joins, fit_silence=fit_silence)

    def second_pass_trajectories(self, part: str, joins: str) -> Target:
        """Held-out trajectories, between the boundaries of the phones that a first pass recognises."""
        recipe = self.recipe
        inputs = (recipe.parts[part], recipe.language_model(), recipe.ali)
        first_pass = recipe.exp(f"{part}_first", "decode", *inputs, engine=recipe.engine)
        ctm = self._held_out_ctm(f"{part}_first", part, first_pass / "text")
        return self.trajectory_cepstra(f"{part}_second_{joins}", self.arma_spectra(part), ctm, joins=joins)

    # Phone boundaries.

    def dev_ctm(self) -> Target:
        """The times of dev's reference phones."""
        references = self.recipe.reference_phones(self.recipe.dev)
        lines = (" ".join([utterance, *phones]) for utterance, phones in references.items())
        return self._held_out_ctm("dev", "dev", Target(self.recipe.write_text("dev_phones.txt", lines)))

    def _train_ctm(self) -> Target:
        return self._ctm("train", self.recipe.train, self.recipe.ali)

    def _held_out_ctm(self, name: str, part: str, phone_text: Target) -> Target:
        """The times of given phones in held-out speech, from the model behind the training alignments."""
        recipe = self.recipe
        data = recipe.parts[part]
        inputs = (data, recipe.language_model(), recipe.ali)
        ali = recipe.exp(f"{name}_ali", "align", *inputs, engine=recipe.engine, text=phone_text)
        return self._ctm(name, data, ali)

    def _ctm(self, name: str, data: Target, ali: Target) -> Target:
        return self.recipe.exp(f"{name}_ctm", "export-ctm", data, self.recipe.lang, ali) / "phones.ctm"

    # Synthetic triphones.

    def synthetic_cepstra(self, real: Target, unseen: int, rare: int, from_test: bool) -> Target:
        """Bare triphones between garbage phones, without noise, to be trained on together with `real`.

        unseen:    the examples to make of each triphone that training lacks.
        rare:      the number of examples that the triphones with fewer are raised to.
        from_test: whether the test labels say which triphones are wanted; else the target text or dev's labels do.
        """
        recipe = self.recipe
        name = f"unseen{unseen}_rare{rare}"
        if from_test:
            name += "_test"
            target_text = self._write_labels("test")
        else:
            target_text = recipe.args.target_text or self._write_labels("dev")
        inputs = (self.arma_spectra("train"), self._garbage_lang(), self._train_ctm())
        spectra = recipe.data(
            f"{name}_spectra",
            "synthesise",
            *inputs,
            generator="trajectory",
            traj_dir=recipe.exp("traj", "fit", *inputs),
            residual=0,
            audio=False,
            unseen=unseen,
            rare=rare,
            target_text=target_text,
        )
        return recipe.data(name, "make-cepstra", spectra, real=real)

    def _write_labels(self, part: str) -> Path:
        """A target text in which each reference phone is a word of the garbage lang dir."""
        references = self.recipe.reference_phones(self.recipe.parts[part])
        lines = (" ".join(map(phone_word, phones)) for phones in references.values())
        return self.recipe.write_text(f"{part}_labels.txt", lines)

    def _garbage_lang(self) -> Target:
        return self.recipe.data("lang_garbage", "add-garbage", self.recipe.lang)

    # Recognisers.

    def model(self, real: Target, transform: str = "deltas", synthetic: Target | None = None) -> Target:
        """A triphone GMM. Every system takes the same way, from a flat start on its own real features."""
        recipe = self.recipe
        lang = self._garbage_lang()
        monophones = recipe.exp(
            f"{real.path.name}_mono", "train-mono", real, lang, engine=recipe.engine, norm_vars=True
        )
        data = real
        if synthetic:
            data = recipe.data(f"with_{synthetic.path.name}", "combine", (real, synthetic), audio=False)
        ali = recipe.exp(f"{data.path.name}_ali", "align", data, lang, monophones, engine=recipe.engine)
        name = f"{data.path.name}_{transform}"
        with_garbage = recipe.gmm(f"{name}_garbage", data, lang, ali, features=transform, pool=True)
        return recipe.exp(name, "remove-garbage", recipe.lang, lang, with_garbage)

    def score(self, real: Target, transform: str = "deltas", synthetic: Target | None = None) -> Target:
        """The score dir of that model: on the user's features if it was trained on them, and else on ARMA cepstra."""
        model = self.model(real, transform, synthetic)
        if real == self.recipe.train:
            return self.recipe.score(model)
        return self.recipe.score(model, (self.arma_cepstra("dev"), self.arma_cepstra("test")))
