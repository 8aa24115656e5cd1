"""The measurement that each flag belongs to. Whatever is inferred, or left unused, is noted."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from spatialreg_env._common import Array
from spatialreg_env.errors import DataError, count, some, which_rows
from spatialreg_env.reading.cells import Kind
from spatialreg_env.reading.flag_columns import Flag, possible_flags, rejected_rows
from spatialreg_env.reading.flag_evidence import Evidence
from spatialreg_env.reading.limits import LimitReader
from spatialreg_env.reading.names import key, words
from spatialreg_env.reading.qualifiers import ANSWERS, NON_DETECTS, Meaning

_UNCLEAR = (Meaning.UNKNOWN, *ANSWERS)
_INFORMATIVE = (*NON_DETECTS, Meaning.ABOVE, Meaning.REJECTED)


class FlagReader:
    """Finds and reads the flags of each measurement.

    `validity_columns` are known to say whether a reading is valid, and not whether it is detected.
    """

    def __init__(self, limits: LimitReader) -> None:
        self.limits = limits
        self.roles = limits.roles
        self.table = limits.table
        self.evidence = Evidence(limits)
        self.validity_columns: set[str | None] = set()
        self._flags: dict[str, list[Flag]] = defaultdict(list)
        # These are given only if their measurement is read.
        self._notes: dict[str, list[str]] = defaultdict(list)
        self._are_assigned = False

    def is_flag(self, name: str) -> bool:
        """Say whether a column is in use as the flag of a measurement."""
        self._assign_all()
        return any(flag.name == name for flags in self._flags.values() for flag in flags)

    def meanings(self, measurement: str) -> Array:
        """Give each row's `Meaning`, from all the flags of one measurement."""
        self._assign_all()
        combined = np.zeros(len(self.table.lines), dtype=np.int8)
        for flag in self._flags[measurement]:
            combined = np.maximum(combined, flag.meanings)
        for flag in self._flags[measurement]:
            unknown = flag.rows(*_UNCLEAR)
            if flag.name == f"{measurement}_censored" and unknown.any():
                problem = "is not TRUE or FALSE. Write one of those."
                raise self.table.error(flag.name, unknown, problem)
            unknown &= combined <= Meaning.UNKNOWN
            if (coded := unknown & flag.rows(Meaning.UNKNOWN)).any():
                cells = self.table.columns[flag.name]
                if (at_limit := self.evidence.codes_at_limit(measurement, cells, coded)).any():
                    combined = np.where(at_limit, Meaning.UNDETECTED, combined)
                    self._note_inferred(flag, at_limit, measurement)
                    unknown &= ~at_limit
            if unknown.any():
                self.table.notes.append(
                    f"{flag.name} has flags of unknown meaning ({self._quote(flag, unknown)}). "
                    f"{measurement} was taken as measured there. List any that mean a non-detect "
                    "in non_detect_codes=."
                )
        self.table.notes += self._notes.pop(measurement, [])
        return combined

    def _assign_all(self) -> None:
        if self._are_assigned:
            return
        flags = [
            flag
            for flag in possible_flags(self.roles)
            if flag.name not in self.validity_columns or flag.rows(*_INFORMATIVE).any()
        ]
        neighbours = self._neighbours([f for f in flags if f.is_certain and not f.owners])
        # The surest go first, since they make a guess from the others needless.
        flags.sort(key=lambda flag: (not flag.rows(*NON_DETECTS).any(), not flag.is_certain))
        for flag in flags:
            if not flag.is_certain and flag.name not in self.validity_columns:
                flag = self._take_rejections(flag)
            if flag.rows(Meaning.EMPTY, *ANSWERS).all() and self._judge_answers(flag):
                continue
            if flag.is_certain:
                self._assign(flag, neighbours)
            elif flag.rows(*NON_DETECTS).any():
                self._judge_words(flag)
            elif flag.has_flag_word and not flag.has_other_subject:
                self._note_unused(flag, flag.meanings > Meaning.PLAIN)
        self._are_assigned = True

    def _take_rejections(self, flag: Flag) -> Flag:
        """Use the rejections in a column such as `Status`, and give the rest of it."""
        rows = rejected_rows(flag, self.table.columns[flag.name])
        if not rows.any():
            return flag
        owners = self._candidates(flag)
        if flag.owners or self.roles.results or len(owners) == 1:
            for owner in owners:
                self._flags[owner].append(Flag(flag.name, np.where(rows, Meaning.REJECTED, 0)))
        else:
            self.table.notes.append(
                f"{flag.name} rejects some rows ({self._quote(flag, rows)}), but does not say "
                "which measurement, so they were kept. Select the others with where=."
            )
        return flag._replace(meanings=np.where(rows, Meaning.EMPTY, flag.meanings))

    def _neighbours(self, flags: list[Flag]) -> dict[str, str]:
        """Pair flags with measurements, if all stand after theirs or all before."""
        sides = [
            {flag.name: self.roles.neighbour(flag.name, to_the_right=side) or "" for flag in flags}
            for side in (False, True)
        ]
        possible = [owners for owners in sides if all(owners.values())]
        return possible[0] if len(possible) == 1 else {}

    def _assign(self, flag: Flag, neighbours: dict[str, str]) -> None:
        """Give a column that is surely a flag to its measurement."""
        owners: Sequence[str] = self._candidates(flag)
        if not (flag.owners or self.roles.results or len(owners) == 1):
            owners = self._one_among_several(flag, neighbours)
        for owner in owners:
            self._flags[owner].append(flag)
            if self._is_doubtful_question(flag, owner) or self._is_doubtful_sign(flag, owner):
                self._note_inferred(flag, flag.rows(*NON_DETECTS), owner)

    def _is_doubtful_sign(self, flag: Flag, owner: str) -> bool:
        """Say whether < may compare the results with something else, such as a standard."""
        marked = flag.rows(*NON_DETECTS)
        if flag.is_named or not marked.any() or self.evidence.bears_out(owner, marked):
            return False
        return not self.evidence.suggests(owner, marked) and bool(
            marked.mean() > 0.5 or self.evidence.contradicts(owner, marked)
        )

    def _is_doubtful_question(self, flag: Flag, owner: str) -> bool:
        """Say whether a column such as `D` or `Detected` may be about something else after all."""
        marked = flag.rows(*NON_DETECTS)
        if flag.opposite is None or not marked.any() or flag.name == f"{owner}_censored":
            return False
        if len(key(flag.name)) > 2 and self.evidence.bears_out(owner, marked):
            return False
        is_well_named = flag.owners or (self.roles.results and len(key(flag.name)) > 3)
        return not is_well_named or self.evidence.bears_out(owner, flag.opposite)

    def _one_among_several(self, flag: Flag, neighbours: dict[str, str]) -> list[str]:
        if len(neighbours) > 1:
            return [neighbours[flag.name]]
        marked = flag.rows(*NON_DETECTS)
        if flag.rows(*_INFORMATIVE).any():
            borne_out = self._borne_out(flag, marked)
            if owner := borne_out[0] if len(borne_out) == 1 else neighbours.get(flag.name):
                self.table.notes.append(
                    f"{flag.name} was taken to be about {owner} alone. If it is about another "
                    "measurement, name it after that one, as in Cd_flag."
                )
                return [owner]
            is_censoring = flag.opposite is None and flag.rows(*NON_DETECTS, Meaning.ABOVE).any()
            if is_censoring and self.roles.measurements:
                raise DataError(
                    f"{self.table.name}, column {flag.name}: it is not clear which measurement "
                    "these flags are about. Name the column after it, as in Cd_flag."
                )
        self._note_unused(flag, flag.meanings > Meaning.PLAIN)
        return []

    def _judge_words(self, flag: Flag) -> None:
        """Judge a column of any name with cells such as ND, which may also be North Dakota."""
        marked = flag.rows(*NON_DETECTS)
        is_analyte = marked.all() and not self.roles.results and self.limits.are_stated(flag.name)
        if is_analyte or self._repeats_another(flag, marked):
            return
        # U and R, with nothing else, may well be urban and rural.
        has_unflagged = flag.rows(Meaning.EMPTY, Meaning.PLAIN).any()
        has_other_words = flag.rows(*_UNCLEAR).any()
        cells = self.table.columns[flag.name][marked].unique()
        are_phrases = all(len(words(cell)) > 2 for cell in cells)
        looks_like_flag = (
            flag.has_flag_word or are_phrases or (has_unflagged and not has_other_words)
        )
        owners, suggested = self._borne_out(flag, marked), self._suggested(flag, marked)
        if looks_like_flag and not owners:
            is_told = flag.owners or self.roles.results
            owners = self._candidates(flag) if is_told else suggested
            if not flag.has_flag_word:
                owners = [name for name in owners if not self._speaks_against(flag, name, marked)]
        if owners and (self.roles.results or len(owners) == 1):
            self._adopt(flag, marked, owners)
            return
        is_spelt_out = any(len(str(cell)) > 2 for cell in cells)
        is_mostly_flags = flag.rows(*_UNCLEAR).mean() < 0.5 and has_unflagged
        if (
            owners
            or suggested
            or looks_like_flag
            or is_mostly_flags
            or is_spelt_out
            or marked.all()
        ):
            self._note_unused(flag, marked)

    def _speaks_against(self, flag: Flag, name: str, marked: Array) -> bool:
        return flag.has_other_subject or self.evidence.contradicts(name, marked)

    def _judge_answers(self, flag: Flag) -> bool:
        """Judge a column of yes and no that does not say what it asks. Say if that settled it.

        It censors only if one answer goes with the blanks, zeros or limits of a measurement that
        has stated limits and no other flag.
        """
        if flag.has_other_subject:
            return False
        for answer in ANSWERS:
            marked = flag.rows(answer)
            if not marked.any():
                continue
            if self._repeats_another(flag, marked) and not marked.all():
                return True
            owners = self._borne_out(flag, marked)
            if len(owners) == 1 and not marked.all() and self._lacks_only_a_flag(owners[0]):
                self._adopt(flag.answered(answer), marked, owners)
                return True
            unflagged = [name for name in owners if not self._marked_so_far(name)[marked].all()]
            if unflagged or self._suggested(flag, marked):
                self._note_unused(flag, marked)
                return True
        return False

    def _lacks_only_a_flag(self, name: str) -> bool:
        return self.limits.are_stated(name) and not self._marked_so_far(name).any()

    def _marked_so_far(self, name: str) -> Array:
        rows = self.roles.reader.parsed(name).rows(Kind.BELOW, Kind.UNDETECTED, Kind.UNQUANTIFIED)
        for flag in self._flags[name]:
            rows |= flag.rows(*NON_DETECTS)
        return rows

    def _repeats_another(self, flag: Flag, marked: Array) -> bool:
        """Say whether a column only repeats what a measurement's flags or cells say."""
        candidates = self._candidates(flag)
        known = {name: self._marked_so_far(name) for name in candidates}
        if self.roles.results or len(candidates) == 1:
            return all(rows[marked].all() for rows in known.values())
        repeated = {name for name, rows in known.items() if (rows == marked).all()}
        likely = {*self._borne_out(flag, marked), *self._suggested(flag, marked)}
        return bool(repeated) and likely <= repeated

    def _candidates(self, flag: Flag) -> list[str]:
        return list(flag.owners) or [name for name in self.roles.measurements if name != flag.name]

    def _borne_out(self, flag: Flag, marked: Array) -> list[str]:
        return [name for name in self._candidates(flag) if self.evidence.bears_out(name, marked)]

    def _suggested(self, flag: Flag, marked: Array) -> list[str]:
        return [name for name in self._candidates(flag) if self.evidence.suggests(name, marked)]

    def _adopt(self, flag: Flag, marked: Array, owners: list[str]) -> None:
        """Use the non-detects of a column that its name does not vouch for, and nothing else."""
        for owner in owners:
            self._flags[owner].append(Flag(flag.name, np.where(marked, flag.meanings, 0)))
            self._note_inferred(flag, marked, owner)
        self._note_unused(flag, flag.rows(Meaning.ABOVE, Meaning.REJECTED))

    def _note_inferred(self, flag: Flag, marked: Array, owner: str) -> None:
        self._notes[owner].append(
            f"{flag.name} was taken to mark {count(int(marked.sum()), 'non-detect')} of {owner} "
            f"({self._quote(flag, marked)}). Check that this is what it means."
        )

    def _note_unused(self, flag: Flag, rows: Array) -> None:
        if rows.any():
            self.table.notes.append(
                f"{flag.name} looks like a flag, but marked nothing ({self._quote(flag, rows)}). "
                "If it is one, name it after its measurement: Cd_flag for codes such as < and ND, "
                "Cd_censored if yes means a non-detect, or Cd_detected if no does. You can do "
                "that with rename=."
            )

    def _quote(self, flag: Flag, rows: Array) -> str:
        cells = pd.unique(self.table.columns[flag.name][rows])
        return f"{some(cells, 3)}; {which_rows(self.table.lines[rows])}"
