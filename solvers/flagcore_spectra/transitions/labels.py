"""The rules that name an excitation. Each gives a label or None, and in a few words what that rests on."""

from flagcore_spectra.transitions.character import Character, Evidence

Verdict = tuple[str | None, str]

MOST, CLEAR, LITTLE = 1 / 2, 2 / 3, 1 / 3
_BALANCED = 0.05
"""A state whose single share is this near to a half is called neither single nor double."""
_RYDBERG_PI, _VALENCE_PI = 1 / 6, 1 / 4
"""Without σ-π correlation the π* of an ionic state swells in a diffuse basis, so it may keep little valence."""
_SWOLLEN = 1.5
"""A Rydberg orbital is at least so many times as large as the hole."""
_FAR = 2.0
"""In Å, which is more than a bond."""
_ANTIBONDING = -0.2


def is_single(single: float) -> bool:
    return single > MOST + _BALANCED


def single_excitation(found: Evidence, has_metal: bool) -> Verdict:
    hole, particle = found.hole, found.particle
    (start, lost), (end, gained) = _kind(hole), _kind(particle)
    if particle.valence < (_RYDBERG_PI if end == "π*" else MOST):
        sizes = f"radius {hole.size:.1f} → {particle.size:.1f} Å, {particle.valence:.0%} valence"
        # The empty p shell of a metal is large and outside the valence basis, and yet no Rydberg shell.
        return "Rydberg" if particle.size > _SWOLLEN * hole.size and not has_metal else None, sizes
    if hole.valence < MOST:
        return None, f"hole {hole.valence:.0%} valence"
    if verdict := within_shell(found):
        return verdict
    if found.shared < LITTLE and found.distance > _FAR:
        return "charge transfer", f"over {found.distance:.1f} Å, {found.shared:.0%} on the same atoms"
    metal = f"{hole.metal:.0%} → {particle.metal:.0%} on the metal"
    if abs(hole.metal - particle.metal) > MOST:
        return "charge transfer", metal
    if max(hole.metal, particle.metal) > LITTLE:
        return None, metal
    label = f"{start}→{end}" if start and end and end != "n" else None
    if particle.valence < CLEAR:
        gained = f"diffuse {end or 'orbital'} of {particle.valence:.0%} valence"
        label = label if end == "π*" and particle.valence > _VALENCE_PI else None
    return label, f"{lost} → {gained}"


def multiple_excitation(single: float) -> Verdict:
    """For a state that is not clearly single."""
    return "double" if single < MOST - _BALANCED else None, f"{single:.0%} single"


def within_shell(found: Evidence) -> Verdict | None:
    """d→d or f→f, which need not be a single excitation."""
    hole, particle = found.hole, found.particle
    for shell, lost, gained in (("d", hole.d, particle.d), ("f", hole.f, particle.f)):
        lost, gained = lost * hole.valence, gained * particle.valence
        if min(lost, gained, found.shared) > MOST and abs(hole.metal - particle.metal) < MOST:
            return f"{shell}→{shell}", f"{lost:.0%} {shell} → {gained:.0%} {shell}"
    return None


def _kind(side: Character) -> Verdict:
    star = "*" * (side.bonding < _ANTIBONDING)
    if side.pi > CLEAR:
        return f"π{star}", f"{side.pi:.0%} π"
    if side.lone_pair > MOST and side.pi < LITTLE:
        return "n", f"{side.lone_pair:.0%} n"
    if side.sigma > CLEAR:
        return f"σ{star}", f"{side.sigma:.0%} σ"
    shares = sorted(zip((side.pi, side.lone_pair, side.sigma), "πnσ", strict=True), reverse=True)
    return None, " + ".join(f"{share:.0%} {name}" for share, name in shares[:2])
