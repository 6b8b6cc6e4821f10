"""Small SBML files, written by hand in the tests."""

import libsbml

import raptor

MATHML = 'xmlns="http://www.w3.org/1998/Math/MathML"'
COMP = 'xmlns:comp="http://www.sbml.org/sbml/level3/version1/comp/version1" comp:required="true"'
CELL = '<listOfCompartments><compartment id="cell" size="2" constant="true"/></listOfCompartments>'


def math(formula):
    """MathML for a formula in libSBML's syntax, or for MathML content."""
    if formula.startswith("<"):
        return f"<math {MATHML}>{formula}</math>"
    return libsbml.writeMathMLToString(libsbml.parseL3Formula(formula)).partition("\n")[2]


def sbml(body, root="", after="", model=""):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        f'<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2" {root}>\n'
        f'<model id="m" {model}>\n{body}\n</model>\n{after}</sbml>\n'
    )


def parameters(**values):
    items = "".join(
        f'<parameter id="{id}" value="{value}" constant="false"/>' for id, value in values.items()
    )
    return f"<listOfParameters>{items}</listOfParameters>"


def species(id, start='initialAmount="1"', is_amount="true", compartment="cell"):
    return (
        f'<species id="{id}" compartment="{compartment}" {start} hasOnlySubstanceUnits="{is_amount}" '
        'boundaryCondition="false" constant="false"/>'
    )


def pool(*entries):
    return f"{CELL}<listOfSpecies>{''.join(entries)}</listOfSpecies>"


def rule(formula):
    """Parameters x = 0.5 and y, which follows the formula."""
    assignment = f'<assignmentRule variable="y">{math(formula)}</assignmentRule>'
    return f"{parameters(x=0.5, y=0)}<listOfRules>{assignment}</listOfRules>"


def functions(**bodies):
    items = "".join(
        f'<functionDefinition id="{id}">{math(body)}</functionDefinition>' for id, body in bodies.items()
    )
    return f"<listOfFunctionDefinitions>{items}</listOfFunctionDefinitions>"


def decay(id, rate, local="", reference='stoichiometry="1"'):
    local = f"<listOfLocalParameters>{local}</listOfLocalParameters>" if local else ""
    return (
        f'<reaction id="{id}" reversible="false"><listOfReactants><speciesReference species="X" {reference} '
        f'constant="true"/></listOfReactants><kineticLaw>{math(rate)}{local}</kineticLaw></reaction>'
    )


def reactions(*entries):
    return f"<listOfReactions>{''.join(entries)}</listOfReactions>"


def load(folder, text, name="model.xml"):
    (folder / name).write_bytes(text.encode() if isinstance(text, str) else text)
    return raptor.load_model(folder / name)
