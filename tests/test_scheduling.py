from tests.scheduling import quick_selection


def test_quick_takes_first_cases_until_the_budget_is_spent():
    node_ids = ["a::many[0]", "a::many[1]", "a::slow", "a::middling"]
    function_s = {"a::many": 2, "a::slow": 3, "a::middling": 2}
    assert quick_selection(node_ids, function_s, budget_s=4) == {"a::many[0]", "a::middling"}


def test_quick_takes_a_new_test_and_something_from_every_file():
    node_ids = ["a::new", "a::newer", "a::old", "b::slow", "b::slower"]
    function_s = {"a::old": 1, "b::slow": 3, "b::slower": 9, "b::deleted": 1}
    assert quick_selection(node_ids, function_s, budget_s=3) == {"a::new", "a::newer", "b::slow"}
