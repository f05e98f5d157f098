"""Synthesise the demo's voices with flite (Debian: apt-get install flite)."""

import subprocess
import tempfile
from pathlib import Path

import soundfile

VOICES = ("slt", "rms", "awb", "kal16")
SENTENCES = """
We missed the last ferry, so we walked back along the harbour and found a bakery still open.
My neighbour keeps bees on the roof, and the honey tastes different every single summer.
Could you pass the water, and tell me again what happened after the lights went out?
The soup needs more pepper, but the bread is the best that I have had all year.
She sold her old piano and spent the money on a small boat with a bright yellow sail.
If the weather holds until Thursday, we should finish painting the fence before the party.
I thought the museum closed at five, yet the guard let us stay for another hour.
Nobody at the office could explain why the printer only works when it is raining.
The train stopped in the middle of a field, and a cow looked in through the window.
He measured the kitchen twice and still ordered a table that would not fit through the door.
There is a short cut behind the school, although it gets very muddy in the spring.
Please remind me to buy lemons, candles and a birthday card on the way home.
Our youngest has decided to become a vet, a pilot and a judge, in that order.
They moved the market to the car park, which somehow made the vegetables cheaper.
I have read the first chapter three times, and I still cannot tell the brothers apart.
The coffee here is strong enough to wake the people living across the street.
When the fog lifted, we saw that we had camped right beside a golf course.
Her grandfather repaired clocks, so every room in the house told a different time.
Shall we share the fish and order some extra potatoes for the middle of the table?
It took four of us to carry the sofa upstairs, and then she changed her mind.
The choir meets on Mondays, mostly to argue about who should bring the biscuits.
I left my umbrella on the bus, and a week later it came back on the same seat.
You can see the whole valley from the tower, if you do not mind two hundred steps.
After dinner we might go down to the river and watch them test the fireworks.
""".strip().splitlines()


def main() -> None:
    folder = Path(__file__).parents[1] / "sshybrid" / "simulation" / "voices"
    for number, sentence in enumerate(SENTENCES):
        voice = VOICES[number % len(VOICES)]
        with tempfile.TemporaryDirectory() as scratch:
            spoken = Path(scratch, "spoken.wav")
            subprocess.run(["flite", "-voice", voice, "-t", sentence, "-o", spoken], check=True)
            sound, rate = soundfile.read(spoken)
        name = f"synthetic_{voice}-{number // len(VOICES) + 1}.ogg"
        soundfile.write(folder / name, sound, rate, compression_level=0.3)


if __name__ == "__main__":
    main()
