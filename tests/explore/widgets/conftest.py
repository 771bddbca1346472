import pytest


@pytest.fixture
def opened():
    widgets = []

    def open_widget(make, *arguments, **options):
        widgets.append(make(*arguments, **options))
        widgets[-1].wait(120)
        return widgets[-1]

    yield open_widget
    for widget in widgets:
        widget.close()
