"""Random cangw rules give the same frames from the kernel and, once imported, from canroute."""
import collections
import os
import random

from harness.bus import Bus, add_vcans, shell

RULES = 300
AT_A_TIME = 20
FD_LENGTHS = [0, 1, 2, 3, 4, 5, 6, 7, 8, 12, 16, 20, 24, 32, 48, 64]
IDS = [0x123, 0x124, 0x7FF, 0x80000123, 0x98DAF110, 0x9FFFFFFF]


def crc_table(polynomial):
    def entry(value):
        for _ in range(8):
            value = (value << 1 ^ (polynomial if value & 0x80 else 0)) & 0xFF
        return value

    return bytes(map(entry, range(256)))


def random_modification(dice, operation, fd):
    elements = (
        "".join(element for element in ("IFLD" if fd else "ILD") if dice.random() < (0.3 if element in "LF" else 0.6))
        or "D"
    )
    # Never the error bit, nor the remote bit of an FD frame: the import leaves such rules out, and says so.
    identifier = dice.choice([dice.getrandbits(32), dice.getrandbits(11), dice.choice(IDS)]) & (
        0x9FFFFFFF if fd else 0xDFFFFFFF
    )
    identifier |= 0xC0000000 if operation == "AND" and dice.random() < 0.7 else 0
    length = dice.choice(FD_LENGTHS + [10, 65]) if fd else dice.choice([*range(9), 8, 8, 12, 17])
    flags = f"{dice.randrange(4):X}." if fd else ""
    return f"-{'M' if fd else 'm'} {operation}:{elements}:{identifier:X}.{flags}{length:X}.{dice.randbytes(64 if fd else 8).hex()}"


def random_rule(dice):
    fd = dice.random() < 0.3
    words = ["-X"] if fd else []
    if dice.random() < 0.7:
        mask = dice.choice(
            [
                0xC00007FF,
                0xDFFFFFFF,
                0x7FF,
                0x700,
                0x80000000,
                0x40000000,
                0x1FFFFF00,
                dice.getrandbits(32) & 0xDFFFFFFF,
            ]
        )
        words.append(f"-f {dice.choice(IDS) | dice.choice([0, 0, 0, 0x40000000]):X}{dice.choice(':~')}{mask:X}")
    words += [
        random_modification(dice, operation, fd)
        for operation in dice.sample(["AND", "OR", "XOR", "SET"], dice.choice([0, 1, 1, 1, 2, 3, 4]))
    ]
    if not any(word.startswith(("-m", "-M")) for word in words):
        return " ".join(words)  # cangw takes a checksum only with a modification.
    size = 64 if fd else 8
    if dice.random() < 0.4:
        words.append("-x " + "".join(f"{dice.randrange(-size, size)}:" for _ in range(3)) + f"{dice.randrange(256):X}")
    if dice.random() < 0.4:  # Many kernels get a CRC with negative places wrong.
        table = dice.choice([crc_table(0x1D), crc_table(0x2F), dice.randbytes(256)]).hex()
        words.append(
            "-c "
            + "".join(f"{dice.randrange(size)}:" for _ in range(3))
            + f"{dice.randrange(256):X}:{dice.randrange(256):X}:{table}"
        )
        words.append(dice.choice(["", f"-p 1:{dice.randrange(256):02X}", "-p 2:" + dice.randbytes(16).hex(), "-p 3:"]))
    return " ".join(words)


def random_frames(dice):
    for word in IDS:
        identifier = f"{word & 0x1FFFFFFF:0{8 if word >> 31 else 3}X}"
        yield f"{identifier}#R{dice.randrange(1, 9)}"
        yield f"{identifier}#{dice.randbytes(8).hex()}{dice.choice(['', '_B'])}"
        yield f"{identifier}#{dice.randbytes(dice.randrange(8)).hex()}"
        yield f"{identifier}##{dice.randrange(4)}{dice.randbytes(dice.choice(FD_LENGTHS)).hex()}"


def test_imported_rules_give_the_kernels_frames(vcans, start, canroute):
    dice = random.Random(int(os.environ.get("CANROUTE_SEED", 1)))
    add_vcans(*(f"{side}{number}" for side in ["kernel", "ours"] for number in range(AT_A_TIME)))
    outputs = [(Bus(f"kernel{number}"), Bus(f"ours{number}")) for number in range(AT_A_TIME)]
    compared = 0
    for batch in range(RULES // AT_A_TIME):
        rules = [random_rule(dice) for _ in outputs]
        script = "cangw -F\n" + "".join(
            f"cangw -A -s vcan0 -d kernel{number} -e {rule}\n" for number, rule in enumerate(rules)
        )
        listing = shell(script + "cangw -L || true")
        gateway = start(
            canroute("import", "cangw", stdin=(listing if batch % 2 else script).replace("kernel", "ours")).stdout
        )
        frames = list(random_frames(dice))
        vcans[0].send(*frames)
        gateway.wait_for("frames_received_total", len(frames), port="vcan0")
        gateway.stop()
        for rule, (kernel, ours) in zip(rules, outputs):
            expected = kernel.drain(0)
            assert collections.Counter(ours.drain(0)) == collections.Counter(expected), rule
            compared += len(expected)
    assert compared > 5 * RULES
