# The entry point for a checkout. With no config it runs the toy study.


include: "workflow/Snakefile"


# An included file's default target does not carry over.
rule default:
    default_target: True
    input:
        rules.all.input,
