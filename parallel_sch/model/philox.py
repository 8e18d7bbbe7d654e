"""NumPy's SeedSequence and Philox, bit for bit, for many streams at once.

Seeding one generator in NumPy costs as much as a coarse member does.
"""

import itertools

import numpy as np

from parallel_sch.jit import compiled

_POOL = 4


def stream_words(
    seed: int, realisations: np.ndarray, modes: int, start: int, stop: int
) -> np.ndarray:
    """Words start, ..., stop − 1 of each stream, shaped (realisation, mode, word)."""
    keys = _keys(seed, realisations[:, None].astype("u4"), np.arange(modes, dtype="u4"))
    first, skipped = divmod(start, 4)
    words = np.empty((len(keys), 4 * -(-(skipped + stop - start) // 4)), "u8")
    compiled(_fill)(keys, first, words)
    return words[:, skipped : skipped + stop - start].reshape(len(realisations), modes, -1)


def _keys(seed: int, *spawn_key: np.ndarray) -> np.ndarray:
    multiplier, factor = 0x43B0D7E5, 0x931E8875

    def hashed(value: np.ndarray) -> np.ndarray:
        nonlocal multiplier
        value, multiplier = value ^ np.uint32(multiplier), multiplier * factor % 2**32
        value = value * np.uint32(multiplier)
        return value ^ value >> 16

    def mixed(into: np.ndarray, value: np.ndarray) -> np.ndarray:
        value = np.uint32(0xCA01F9DD) * into - np.uint32(0x4973F715) * hashed(value)
        return value ^ value >> 16

    pool = [hashed(np.array([seed >> 32 * n & 0xFFFFFFFF], "u4")) for n in range(_POOL)]
    for source, target in itertools.permutations(range(_POOL), 2):
        pool[target] = mixed(pool[target], pool[source])
    for part in spawn_key:
        pool = [mixed(word, part) for word in pool]
    multiplier, factor = 0x8B51F9DD, 0x58F38DED
    return (
        np.stack([hashed(word) for word in pool], axis=-1).astype("<u4").view("<u8").reshape(-1, 2)
    )


def _fill(keys: np.ndarray, first: int, words: np.ndarray) -> None:
    half, mask, zero = np.uint64(32), np.uint64(0xFFFFFFFF), np.uint64(0)
    m0, m1 = np.uint64(0xD2E7470EE14C6C93), np.uint64(0xCA5A826395121157)

    def high(a: np.uint64, b: np.uint64) -> np.uint64:
        cross = (a >> half) * (b & mask) + ((a & mask) * (b & mask) >> half)
        other = (a & mask) * (b >> half) + (cross & mask)
        return (a >> half) * (b >> half) + (cross >> half) + (other >> half)

    for stream in range(len(keys)):
        for block in range(words.shape[1] // 4):
            a, b, c, d = np.uint64(first + block + 1), zero, zero, zero
            k0, k1 = keys[stream, 0], keys[stream, 1]
            for _ in range(10):
                a, b, c, d = high(m1, c) ^ b ^ k0, m1 * c, high(m0, a) ^ d ^ k1, m0 * a
                k0, k1 = k0 + np.uint64(0x9E3779B97F4A7C15), k1 + np.uint64(0xBB67AE8584CAA73B)
            words[stream, 4 * block], words[stream, 4 * block + 1] = a, b
            words[stream, 4 * block + 2], words[stream, 4 * block + 3] = c, d
