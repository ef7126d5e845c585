"""The import-linter contract that keeps each package behind its face."""

from importlinter import Contract, ContractCheck, output


def is_hidden_from(importer, module):
    """A module with an underscore in its path serves only the package that holds the underscored part."""
    parts = module.split(".")
    owners = (".".join(parts[:index]) for index, part in enumerate(parts) if part.startswith("_"))
    return any(not f"{importer}.".startswith(f"{owner}.") for owner in owners)


class Faces(Contract):
    def check(self, graph, verbose):
        trespasses = [
            f"{importer} imports {module}"
            for importer in sorted(graph.modules)
            for module in sorted(graph.find_modules_directly_imported_by(importer))
            if is_hidden_from(importer, module)
        ]
        return ContractCheck(kept=not trespasses, metadata={"trespasses": trespasses})

    def render_broken_contract(self, check):
        for line in check.metadata["trespasses"]:
            output.print_error(line)
