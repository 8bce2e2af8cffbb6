"""The use cases: create a study, lease its jobs, take results, plan and recommend."""
