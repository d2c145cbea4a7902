"""Files and formulas in, validated frozen arrays out."""
