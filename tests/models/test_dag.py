import pytest

from edaopt.models._dag import ArcRules


def test_rules_are_numbered_by_the_nodes_at_hand():
    rules = ArcRules.from_names("abc", ["ca", "xa", "ca"], ["bc", "by"], 1)
    assert rules == ArcRules([(2, 0)], [(1, 2)], 1)
    assert rules.directed([(1, 2), (2,), ()]) == [(2, 0), (2, 1)]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ((["ab", "bc", "ca", "cd"], []), "cycle through 'a', 'b', 'c';"),
        ((["dd"], []), "cycle through 'd';"),
        ((["ab"], ["ab"]), "from 'a' to 'b' is both required and forbidden"),
        ((["ac", "bc"], [], 1), "'c' has 2 required parents"),
    ],
)
def test_impossible_rules_are_refused(rules, message):
    with pytest.raises(ValueError, match=message):
        ArcRules.from_names("abcd", *rules)
