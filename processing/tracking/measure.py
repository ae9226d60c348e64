"""One tracked vehicle at one position of a fibre, from its samples to its sums."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from processing.passage.envelope import measure_envelope, median
from processing.passage.gathers import all_pairs
from processing.passage.measure import Passage
from processing.passage.neighbours import neighbour_spectra
from processing.passage.segments import make_plan
from processing.passage.selection import fk_spectra, smoothed, unit
from processing.passage.sums import sum_gathers
from processing.recipe import Recipe
from processing.stack import SIDES, Sums
from processing.tracking.segments import balanced_spectra, choose_segments, without_common_mode
from processing.tracking.tracker import TrackedSpan
CM=1;FAST=0;W=1

def measure(samples, span, recipe):
    plan=make_plan(recipe)
    loud = slice(max(0, span.loud_start - span.start), min(samples.shape[1], span.loud_stop - span.start))
    envelope = measure_envelope(samples, recipe, loud)
    if CM and (c:=without_common_mode(samples, envelope)) is not None:
        samples=c; envelope = measure_envelope(samples, recipe, loud)
    seg=choose_segments(span.vehicle, span.others, envelope, recipe)
    if not seg.starts.size: return None
    spectra,present=balanced_spectra(samples,seg,envelope,recipe)
    power,moments=fk_spectra(spectra,recipe)
    k=np.fft.fftfreq(plan.wavenumbers,recipe.spacing_m)[:,None]
    fast=np.abs(k)<plan.hz/recipe.max_velocity_m_s+(FAST==2)*.5/recipe.aperture_m
    if FAST:
        power=np.where(fast,np.minimum(power,power.mean(1,keepdims=True)),power)
    if W==0: w=np.ones((len(power),plan.hz.size),'f4')
    if W==1:
        ex=(moments[:,1]-moments[:,2])/(moments[:,0]+1e-12); w=np.clip(np.abs(smoothed(ex,recipe)),0,1)
    if W==2:
        ex=(moments[:,1]-moments[:,2])/(moments[:,0]+1e-12)*(1-2*seg.sides[:,None]); w=np.clip(smoothed(ex,recipe),0.05,1).astype('f4')
    s=sum_gathers(all_pairs(power,present,w,seg.sides,recipe))
    return replace(s,neighbours=neighbour_spectra(spectra,present,w,seg.sides,recipe))
