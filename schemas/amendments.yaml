description: "Changes to a running study, stored with the first look that they apply to."
key: [study, look, change]
columns:
  study: {type: string, meaning: "The study's name."}
  look: {type: int, meaning: "The look's number in the study file."}
  change: {type: string, meaning: "What was added, skipped or corrected."}
  previous_hash: {type: string, meaning: "The study's hash before."}
  study_hash: {type: string, meaning: "The study's hash after."}
