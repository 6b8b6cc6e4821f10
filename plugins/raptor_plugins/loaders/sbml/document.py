"""From text to a libSBML document, with libSBML's complaints turned into one message."""

from __future__ import annotations

import re

import libsbml

from raptor import RaptorError
from raptor_plugins.loaders.sbml.screening import screen

_DECLARATION = re.compile(r"\A(\s*)<\?xml\s[^>]*\?>")
# libSBML's integers have 32 bits, so longer ones are read as reals.
_LONG_INTEGER = re.compile(r"""type=["']integer["']([^<>]{0,200}>\s*[-+]?[0-9]{10})""")

# Exporters often break these rules, and none of them bears on the mathematics.
_COSMETIC_PACKAGES = ("layout", "render", "groups")
_COSMETIC_ERRORS = frozenset(
    [
        libsbml.InvalidMetaidSyntax,
        libsbml.DuplicateMetaId,
        libsbml.InvalidSBOTermSyntax,
        libsbml.InvalidUnitIdSyntax,
        libsbml.MissingAnnotationNamespace,
        libsbml.DuplicateAnnotationNamespaces,
        libsbml.SBMLNamespaceInAnnotation,
        libsbml.MultipleAnnotations,
        libsbml.NotesNotInXHTMLNamespace,
        libsbml.NotesContainsXMLDecl,
        libsbml.InvalidNotesContent,
        libsbml.OnlyOneNotesElementAllowed,
        libsbml.EmptyListElement,
        libsbml.EmptyListInReaction,
        libsbml.EmptyListInKineticLaw,
        libsbml.EmptyListOfUnits,
        libsbml.AllowedAttributesOnUnit,
        libsbml.RDFMissingAboutTag,
        libsbml.RDFEmptyAboutTag,
        libsbml.RDFAboutTagNotMetaid,
    ]
)
_IDLE_ATTRIBUTE = re.compile(r"required attribute '(constant|fast)' is missing")


def parse_document(text: str) -> libsbml.SBMLDocument:
    """The document in `text`, which is known to hold a model."""
    # The text is already decoded, whatever encoding it declares. Line numbers are kept.
    body = _DECLARATION.sub(lambda found: "\n" * found[0].count("\n"), text)
    screen(body)
    body = _LONG_INTEGER.sub(r'type="real"\1', body)
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + body)
    raise_first_error(document)
    if document.getModel() is None:
        raise RaptorError("the SBML holds no <model>. Export the model again.")
    return document


def raise_first_error(document: libsbml.SBMLDocument) -> None:
    """Raise for the first of the document's errors that could change what the model means."""
    errors = [document.getError(index) for index in range(document.getNumErrors())]
    for error in errors:
        if error.getSeverity() >= libsbml.LIBSBML_SEV_ERROR and not _is_cosmetic(error):
            # The general rule comes first, and then what is wrong in this file, if libSBML says.
            rule, _, after = error.getMessage().partition("\nReference:")
            detail = " ".join(after.partition("\n")[2].split() or rule.split())
            where = f"line {error.getLine()}: " if error.getLine() else ""
            raise RaptorError(
                f"{where}invalid SBML: {error.getShortMessage().rstrip('.')}. "
                f"{detail} Mend it, or export the model again."
            )


def _is_cosmetic(error: libsbml.SBMLError) -> bool:
    return (
        error.getPackage() in _COSMETIC_PACKAGES
        or error.getErrorId() in _COSMETIC_ERRORS
        or error.getErrorId() == libsbml.CompFlatModelNotValid  # only announces the errors that follow
        or (
            error.getErrorId() != libsbml.AllowedAttributesOnSpecies
            and _IDLE_ATTRIBUTE.search(error.getMessage()) is not None
        )
    )
