"""The exported C controls a plant on an emulated ATmega328P, the chip of an Arduino Uno."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from random_controllers import RANGE, Plant, with_memory

pytestmark = pytest.mark.skipif(
    not all(map(shutil.which, ("avr-gcc", "simavr"))), reason="needs Debian's gcc-avr, avr-libc and simavr"
)

STEPS = 60
FIRMWARE = r"""
#include <avr/interrupt.h>
#include <avr/sleep.h>
#include <math.h>
#include <string.h>
#include "policy.h"

extern unsigned char __bss_end;
static policy_state state;
static float observation[5], action[2], level;

static void put(char letter) { loop_until_bit_is_set(UCSR0A, UDRE0); UDR0 = letter; }

static void send(float value) {
    unsigned char bytes[4];
    memcpy(bytes, &value, 4);
    put('<');
    for (int i = 0; i < 8; ++i) put("0123456789abcdef"[bytes[i / 2] >> (i % 2 ? 0 : 4) & 15]);
    put('\n');
}

int main(void) {
    UCSR0B = 1 << TXEN0;
    volatile unsigned char *const top = (unsigned char *)SP, *cell;
    for (cell = &__bss_end; cell < top; ++cell) *cell = 0xa5;  /* to find how far the stack comes down */
    policy_init(&state);
    for (int step = 0; step < STEPS; ++step) {
        const float turn = 0.3f * step;
        observation[0] = level;
        observation[1] = step % 40 < 20 ? 0.5f : -0.5f;
        observation[2] = fmodf(turn + 3, 6) - 3;
        observation[3] = 0.98f * cosf(turn);
        observation[4] = 0.98f * sinf(turn);
        policy_step(&state, observation, action);
        level += 0.2f * (action[0] + action[1] / 400 - 0.25f - level);
        send(action[0]);
        send(action[1]);
    }
    observation[0] = NAN;
    send(policy_act(observation, action));
    for (cell = &__bss_end; *cell == 0xa5; ++cell) continue;
    send(top - cell);
    cli();
    sleep_mode();  /* which ends the emulation */
}
"""


def test_an_uno_matches_predict_in_closed_loop_within_the_stated_ram_and_flash(tmp_path):
    def run(command):
        done = subprocess.run(command.split(), cwd=tmp_path, capture_output=True, text=True, timeout=120, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    def stated(pattern):
        return int(re.search(pattern.replace("N", r"([\d,]+)"), header)[1].replace(",", ""))

    agent, plant, expected = with_memory(), Plant(), []
    header = agent.export(tmp_path / "policy.c").paths[1].read_text()
    for _ in range(STEPS):
        expected.append(agent.predict(plant.observe(), episode_start=plant.steps == 0)[0])
        plant.step(expected[-1])

    (tmp_path / "main.c").write_text(FIRMWARE)
    run(f"avr-gcc -std=gnu99 -Os -Wall -Wextra -Werror -mmcu=atmega328p -DSTEPS={STEPS} main.c policy.c -lm -o uno")
    sent = "".join(re.findall("<([0-9a-f]{8})", run("simavr -m atmega328p -f 16000000 uno")))
    *actions, refused, stack = np.frombuffer(bytes.fromhex(sent), "<f4")
    assert np.abs((np.reshape(actions, (STEPS, 2)) - expected) / RANGE).max() < 1e-4 and refused == 1

    flash, copied, zeroed = map(int, run("avr-size uno").splitlines()[1].split()[:3])
    assert copied < 30 and stated("N bytes of tables") > 2_048  # the chip's RAM
    assert flash <= stated("N bytes of tables") + stated("N of code")
    assert zeroed <= 2 * stated("N bytes for each state") + 32 and stack <= stated("N bytes of stack")
