"""Self-calibration and fault detection: how real microphones differ from their description.

- `model` says what the description predicts.
- Estimators measure the differences: `samples` (DC offsets, clipping), `spikes`, `calibration`
  (gain, polarity), `delays` (long delays, clock drift), `fit` and `diagnosis` (short delays,
  channel order, scale) and `cabling`. Where there is no description, `geometry` estimates one.
- `faults` detects the microphones that fail, frame by frame.
- `policy` says what is done about each difference and fault, `validation` tests each repair, and
  `findings` has the words.
- `inspection` applies all that to a recording, through `survey` and its `attempt`s, `repaired` and
  `imputed`.
- `monitor` applies it to a stream, through `online_calibration`, `imputation` and `fault_log`.

The numbers that decide something are in a record in their module, with their units. They were
chosen on simulated scenes, and not by an optimiser. Beside each is its evidence:

- "errors -1, +4" is how the errors change if it is 0.7 and 1.4 times as large, or as far from 1.
  `tools/measure_microphones.py DATA margins` counts those, as wrong surveys among 41 to 86 cases
  with training talkers. So "0, 0" says only that these cases leave the number a wide margin.
- A "convention" is a choice that nothing here measures.
"""
