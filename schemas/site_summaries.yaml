description: "The packet that a site made for each look. Kept in the site's warehouse."
key: [study, look, site, attempt]
columns:
  study: {type: string, meaning: "The study's name."}
  look: {type: int, meaning: "The look's number in the study file."}
  site: {type: string, meaning: "The site's name."}
  attempt: {type: int, meaning: "1, or more if the packet was replaced. The highest counts."}
  format_version: {type: int, meaning: "The version of the stored format."}
  study_hash: {type: string, meaning: "The study's hash."}
  build: {type: string, meaning: "The rows of `cohort` that the packet was made from."}
  packet: {type: binary, meaning: "The packet."}
