# The paper's analysis of ADNI. Edit the two paths, then give this file to `sdaflow check`.
expression: data/ADNI_Gene_Expression_Profile.csv
samples:
  - data/MMSE.csv
  # - data/ADNIMERGE.csv        # adds age_at_visit, PTGENDER, PTEDUCAT, APOE4 and DX

adni:
  pair_screening: false         # true gives baseline samples their screening MMSE; the paper did not
  # min_rin: 6.9

normalize:
  drop_controls: false          # the paper conditions on all 49,386 probes
  # batch: plate

# gene_sets: blood              # names programs, such as "B cells"; needs `pip install BTM`

output: results

analyses:
  paper:
    outcome: MMSCORE
    method: published           # 2,000 probes by Spearman, CvM, sign-max
    fdr: [0.1, 0.2]

  calibrated:                   # the same question, with an FDR that holds
    outcome: MMSCORE
    # covariates: [age_at_visit, PTGENDER, plate]

  # With ADNIMERGE.csv among the samples, outcomes can follow each person from the blood draw on:
  # decline:                    # MMSE points a year
  #   outcome: {slope_of: MMSE, over: Years_bl}
  #   covariates: [age_at_visit, PTGENDER]
  # conversion:                 # the age at dementia, at risk from the age at the draw, among those without it then
  #   outcome: {time_to: {DX: Dementia}, over: Years_bl, entry: age_at_visit}
  #   covariates: [PTGENDER]
  #   subgroups: [APOE4]

# Also with ADNIMERGE.csv: the usual scores and markers, with one FDR across them. Each keeps its own samples.
# scans:
#   phenotypes:
#     outcomes:
#       - MMSE                  # cognition and function
#       - MOCA
#       - CDRSB
#       - ADAS13
#       - FAQ
#       - RAVLT_immediate
#       - LDELTOTAL
#       - TRABSCOR
#       - mPACCtrailsB
#       - DX
#       - ABETA                 # cerebrospinal fluid
#       - TAU
#       - PTAU
#       - AV45                  # PET
#       - FDG
#       - Hippocampus           # MRI volumes, not corrected for the size of the head
#       - Entorhinal
#       - Ventricles
#       - decline: {slope_of: ADAS13, over: Years_bl}
#       - conversion: {time_to: {DX: Dementia}, over: Years_bl}
#     covariates: [age_at_visit, PTGENDER, PTEDUCAT, plate]
